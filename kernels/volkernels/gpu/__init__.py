"""What a GPU needs from all subjects: the table of CUDA twins, and jobs that check a device."""
