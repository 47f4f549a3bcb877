"""What every layer needs: checks of users' input, small files, and this machine's CPU."""
