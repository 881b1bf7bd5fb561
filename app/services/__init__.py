"""What each route does, free of HTTP, so that the command line can do it too."""
