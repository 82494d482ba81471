"""From strain to whitened data: noise curves, the PSD estimate and inpainting."""
