"""An instance on the machines: sizing, handing out, its routes and certificate, and the way back."""
