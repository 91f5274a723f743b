"""Small shared tools: compiling, threads, seeds, progress, limits and signatures. Nothing here knows statistics."""
