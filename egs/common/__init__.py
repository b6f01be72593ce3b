"""What the recipes share. Run a module from a recipe's folder, as `python3 -m common.mix`."""
