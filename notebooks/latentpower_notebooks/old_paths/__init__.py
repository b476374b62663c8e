"""What `latentpower.old_paths` serves to notebooks copied out of earlier releases. Nothing else may use it."""
