"""From sum-of-squares programs to semidefinite programs and their solutions."""
