"""Server-rendered pages, which fetch nothing from anywhere else."""
