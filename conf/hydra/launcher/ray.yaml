# It has the keys of hydra-ray-launcher, which cannot be installed beside cloudpickle 3.
_target_: simstudy.cli.hydra.ray_jobs.launch
ray:
  init:  # the arguments of ray.init
    address: null
  remote: {}  # those of ray.remote. Each job asks for `workers` CPUs
