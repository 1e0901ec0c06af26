"""The only folder that talks to matplotlib, which it imports on first use."""
