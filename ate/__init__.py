"""An open test bench for real chips."""
