"""What sees the whole network: scenario, radio medium, slot clock, run log and analysis. Internal."""
