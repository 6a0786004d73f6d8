"""The dual bound: prices that lower it, or that prove the problem infeasible."""
