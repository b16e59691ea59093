"""What the library and the service both use. It is here since a user's `service` can hide ours."""
