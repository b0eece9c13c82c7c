"""Design in, C out: gain tables, upload images and the generated solver."""
