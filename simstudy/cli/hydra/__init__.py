"""All that knows Hydra, OmegaConf and submitit. This file imports none of them, so that --help is immediate."""
