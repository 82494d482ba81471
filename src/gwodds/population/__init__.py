"""Stage 3: the hyper-posterior from the context (Eq. 7 and Appendix B)."""
