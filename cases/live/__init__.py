"""What changes while a problem is operated: actuals, events and owners' updates."""
