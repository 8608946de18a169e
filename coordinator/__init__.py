"""What sees the whole network: scenario, radio medium, slot clock, log and analysis. Internal."""
