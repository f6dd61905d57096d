"""Where machines run: in this process, or on Ray. The only code that imports ray or knows the operating system."""
