"""Runs passes and pricing over a panel that is held in memory."""
