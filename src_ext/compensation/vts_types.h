/* Sizes and scratch memory of the VTS kernels, the same on both paths. */
#pragma once
#include "lookahead.h"

#define MAX_CEPS 48
#define MAX_BINS 256
#define MAX_STREAMS 4
#define CACHED_PANELS 1000 /* more than these are fetched ahead */
#define MAX_DIM (MAX_CEPS * MAX_STREAMS)
#define MAX_MODEL_STATS ((3 * MAX_CEPS + MAX_CEPS * (MAX_CEPS + 1) / 2) * MAX_STREAMS + LANES)

typedef struct {
    int ceps, streams, bins;
    int by_class;             /* JUD */
    const int *order;         /* (ceps) the DCT row of each cepstrum */
    const float *cosines;     /* (2 ceps − 1, bins) cos(π m (k + ½) / bins) */
    const float *scales;      /* (ceps) of the rows of C */
    const float *pair_scales; /* (ceps, ceps) G[i][j] over the two cosine sums that make it */
    const float *inverse;     /* (bins, ceps) C⁺ */
    float alpha;
    /* The utterance: */
    float noise_mean[MAX_DIM], noise_variance[MAX_DIM], channel[MAX_CEPS];
    float noise_factor[MAX_BINS]; /* exp(C⁺(n − h) / 2) */
} Setting;

typedef struct { /* what depends on the expansion point alone */
    vec half[MAX_BINS], reciprocal[MAX_BINS], gain[MAX_BINS]; /* e^(u/2), 1 / (1 + e^u + 2α e^(u/2)), w */
    vec noisy_point[MAX_CEPS];
    vec jacobian[MAX_CEPS * MAX_CEPS], squared[MAX_CEPS * MAX_CEPS];
} Linearisation;

typedef struct { /* derivatives of one panel's auxiliary function */
    vec information[MAX_DIM];                     /* γ / noisy variance */
    vec by_mean[MAX_DIM], by_variance[MAX_DIM];   /* by the noisy mean and variance */
    vec fisher[MAX_DIM];                          /* ½ information × the speech's or noise's share of the variance */
    vec pulled_mean[MAX_DIM];                     /* Gᵀ by_mean */
    vec pulled_variance[MAX_DIM], pulled_fisher[MAX_DIM]; /* (G²)ᵀ by_variance and (G²)ᵀ fisher */
    vec through_jacobian[MAX_CEPS + 6];           /* by n − h − x0, as it moves G */
} Derivatives;

typedef struct {
    Lookahead ahead;
    Linearisation at;
    Derivatives derivatives;
    vec density[2 * MAX_DIM + 1];
    vec scaled[MAX_CEPS * MAX_CEPS];
    vec sums[MAX_MODEL_STATS + (MAX_CEPS + 2) * MAX_DIM]; /* room for the distortion statistics too */
} Workspace;

static long round_up(long count) { return (count + LANES - 1) / LANES * LANES; }
static long clean_width(const Setting *s) { return round_up(2 * s->ceps * s->streams + 1 + s->ceps + s->bins); }
static long density_width(const Setting *s) { return round_up(2 * s->ceps * s->streams + 1); }
static long packed_size(int ceps) { return ceps * (ceps + 1) / 2; }
static long model_stats_size(const Setting *s) { return 1 + s->streams * (3 * s->ceps + packed_size(s->ceps)); }

typedef struct { /* where each of one stream's sums for the distortion starts; P = diag(γ / noisy variance) */
    long mean_gradient, variance_gradient, variance_fisher, p; /* (ceps) each */
    long gp, gpg;                                              /* GᵀP (ceps, ceps), and GᵀPG, packed */
    long size;
} StreamLayout;

static StreamLayout stream_layout(long c) {
    StreamLayout at = {.mean_gradient = 0};
    at.variance_gradient = at.mean_gradient + c, at.variance_fisher = at.variance_gradient + c;
    at.p = at.variance_fisher + c, at.gp = at.p + c, at.gpg = at.gp + c * c, at.size = at.gpg + packed_size(c);
    return at;
}

/* Calls `body` with the usual numbers of cepstra and streams as constants, so that its inner loops unroll. */
#define WITH_SIZES(body, ...) \
    (s->ceps == 13 && s->streams == 3 ? body(s, 13, 3, __VA_ARGS__) : body(s, s->ceps, s->streams, __VA_ARGS__))
