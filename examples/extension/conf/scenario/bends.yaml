_target_: forests.bends
n: 1000
amplitude: 2
variables: 8
