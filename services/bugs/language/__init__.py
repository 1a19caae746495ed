"""What a program may say: its grammar, functions and distributions."""
