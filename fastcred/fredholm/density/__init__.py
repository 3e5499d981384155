"""The equation for a joint density, by quadrature."""
