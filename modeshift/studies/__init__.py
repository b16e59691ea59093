"""Studies: experiments on survey files, after the papers that modeshift builds on."""
