"""The input space: domains, charts to unit coordinates, and measures. It knows no levels."""
