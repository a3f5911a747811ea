"""The working group's files: ADMB's inputs and outputs, and rSPAMM's folders."""
