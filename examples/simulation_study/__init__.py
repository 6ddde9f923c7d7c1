"""The simulation study of Shang, Yan and Zhang (2015, section 5)."""
