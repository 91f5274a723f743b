"""Plain twins of the haplotype kernels, by enumerating every hidden path of a tiny model."""

import itertools

import numpy as np

from simstudy.knockoffs import HaplotypeModel


def tiny_model(sites=4, motifs=2, seed=0):
    rng = np.random.default_rng(seed)
    jump = np.append(1.0, rng.uniform(0.2, 0.7, sites - 1))
    return HaplotypeModel(jump, rng.dirichlet([3] * motifs, sites), rng.uniform(0.1, 0.9, (sites, motifs)))


def transition(model, j):
    """Q_j[from, to]"""
    return (1 - model.jump[j]) * np.eye(model.weights.shape[1]) + model.jump[j] * model.weights[j]


def all_paths(model):
    """Every path, and its probability."""
    sites, motifs = model.weights.shape
    paths = np.array(list(itertools.product(range(motifs), repeat=sites)))
    return paths, np.prod([transition(model, j)[paths[:, j - 1], paths[:, j]] for j in range(sites)], axis=0)


def emission(model, paths, alleles):
    """P(alleles | path) for each path; −1 is missing."""
    theta = model.alleles[np.arange(paths.shape[1]), paths]
    return np.where(alleles < 0, 1, np.where(alleles == 1, theta, 1 - theta)).prod(axis=1)


def pair_posterior(model, calls):
    """P(path 1, path 2, calls), for genotypes (p,) or phased alleles (2, p)."""
    paths, prior = all_paths(model)
    ways = {-1: [(-1, -1)], 0: [(0, 0)], 1: [(0, 1), (1, 0)], 2: [(1, 1)]}
    phases = [calls] if calls.ndim == 2 else [np.array(own).T for own in itertools.product(*map(ways.get, calls))]
    return sum(np.outer(prior * emission(model, paths, a), prior * emission(model, paths, b)) for a, b in phases)


def knockoff_law(model, groups, normalise=True):
    """P(z, z̃) over all paths, from the defining formula taken literally."""
    paths, prior = all_paths(model)
    joint = np.outer(prior, np.ones(len(paths)))
    sites, motifs = model.weights.shape
    for (a, real), (b, fake) in itertools.product(enumerate(paths), repeat=2):
        norm = np.ones(motifs)
        for group in np.unique(groups):
            first, last = np.flatnonzero(groups == group)[[0, -1]]
            opening = transition(model, first)[real[first - 1]] * transition(model, first)[fake[first - 1]] / norm
            opening = model.weights[0] if first == 0 else opening
            closing = transition(model, last + 1) if last + 1 < sites else np.ones((motifs, motifs))
            weights = {}  # by the group's motifs, for each motif that might follow it
            for own in itertools.product(range(motifs), repeat=last - first + 1):
                steps = [transition(model, first + t)[own[t - 1], own[t]] for t in range(1, len(own))]
                weights[own] = opening[own[0]] * np.prod(steps) * closing[own[-1]]
            total, after = sum(weights.values()), real[(last + 1) % sites]
            joint[a, b] *= weights[tuple(fake[first : last + 1])][after] / total[after]
            norm = total if normalise else norm
    return joint
