"""From strain to whitened data: its inspection, noise curves, the PSD estimate and inpainting."""
