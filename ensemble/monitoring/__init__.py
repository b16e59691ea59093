"""What operators are told about changes in the stream."""
