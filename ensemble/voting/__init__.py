"""From the members' votes to one answer."""
