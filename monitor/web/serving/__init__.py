"""The application that joins the routes and pages, and the server that runs it."""
