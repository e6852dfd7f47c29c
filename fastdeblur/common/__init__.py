"""The records and argument checks that every layer shares."""
