"""What a release is held to. These modules also run on the release itself, when it is pinned."""
