"""The methods, one to a module: its options, and the weights that its coin gives the arms."""
