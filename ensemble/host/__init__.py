"""What a model needs of the machine that it runs on. The learning itself imports none of this."""
