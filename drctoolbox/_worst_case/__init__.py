"""The worst case of a given loop: `drwcgain`, the verifier and the disturbance."""
