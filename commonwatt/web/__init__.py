"""What the home's page and the community's page share: sign-in, guards, and the server."""
