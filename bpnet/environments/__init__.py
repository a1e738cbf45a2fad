"""Reinforcement learning: environments that step the emulator, and policies that run as protocols."""
