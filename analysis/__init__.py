"""Results: verification, the central baseline, reports and frequency simulation."""
