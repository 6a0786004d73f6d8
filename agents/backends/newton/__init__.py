"""The Newton step of the interior point at one port."""
