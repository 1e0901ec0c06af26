"""What faces the user: errors, arguments, pasted text, printing and progress."""
