"""The HTML reports and their drawings."""
