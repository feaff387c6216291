"""The engine interface, and what the framework does around an engine."""
