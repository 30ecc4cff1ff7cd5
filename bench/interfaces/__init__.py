"""The ways in: files, the server, the frameworks and Spark."""
