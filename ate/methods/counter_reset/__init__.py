"""The shortest dip that resets a detection's counter."""
