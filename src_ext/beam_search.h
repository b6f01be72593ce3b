/* Frame-synchronous Viterbi search, pruned by Kaldi's rules for beam, max-active and min-active.
 *
 * The loops over arcs write each result and then decide whether to count it, because a branch on
 * the beam cannot be predicted. Functions that return int give 0 when memory runs out. */
#include <float.h>
#include <string.h>
#include "trellis.h"

typedef struct { int32_t column, next; float weight; int32_t original; } Arc;

typedef struct {
    int32_t first_arc, first_epsilon; /* arcs that take a frame come first */
    int32_t depth;                    /* of the longest epsilon path into the state; -1 if no epsilon leaves it */
    int32_t token;                    /* scratch within a frame; -1 between frames */
} State;

typedef struct {
    State *states; /* one more than there are, to end the last one's arcs */
    Arc *arcs;
    const float *finals;
    int32_t num_depths;
} Graph;

/* `best` holds the cost above the number of the step that gave it, so that one minimum updates both. */
typedef struct { int64_t best; int32_t state, next_at_depth; } Token;
typedef struct { int32_t from, to, arc; float cost, loglike; } Step;
typedef struct { int32_t node, first_arc, last_arc; float cost; } Survivor;

typedef struct {
    Graph graph;
    float acoustic_scale, beam, beam_delta;
    float lattice_beam; /* 0 keeps the best path alone */
    int32_t max_active, min_active;
    int64_t max_links, prune_at;
    Trellis trellis;     /* its last nodes are the tokens */
    ARRAY(Token) tokens; /* the states reached at this frame */
    ARRAY(Step) steps;   /* the arcs taken to them; `from` is a node and `to` a token */
    ARRAY(Survivor) survivors;
    ARRAY(float) costs;
    IntArray first_at_depth;
} Search;

enum {
    FEWEST_LINKS_TO_PRUNE = 1 << 16,
    UNSETTLED_FRAMES = 100, /* the latest links cannot be pruned yet, so they do not count against max_links */
};

/* Maps the bits of floats to integers in the same order, and back. */
static inline int32_t ordered(int32_t bits) { return bits ^ ((bits >> 31) & INT32_MAX); }

static inline int64_t ranked(float cost, int64_t step) {
    int32_t bits;
    memcpy(&bits, &cost, sizeof bits);
    return (int64_t)ordered(bits) * ((int64_t)1 << 32) + step;
}

static inline float cost_of(const Token *token) {
    const int32_t bits = ordered((int32_t)(token->best >> 32));
    float cost;
    memcpy(&cost, &bits, sizeof cost);
    return cost;
}

static inline int32_t best_step(const Token *token) { return (int32_t)(token->best & INT32_MAX); }

static inline float lesser(float a, float b) { return a < b ? a : b; }

/* The value that sorting would put at `rank`. Reorders the values. */
static float select_rank(float *values, int64_t count, int64_t rank) {
    int64_t low = 0, high = count - 1;
    while (low < high) {
        const float pivot = values[rank];
        int64_t i = low, j = high;
        while (i <= j) {
            while (values[i] < pivot) i++;
            while (pivot < values[j]) j--;
            if (i <= j) {
                const float moved = values[i];
                values[i++] = values[j];
                values[j--] = moved;
            }
        }
        if (j < rank) low = i;
        if (rank < i) high = j;
    }
    return values[rank];
}

/* The cost from which tokens are dropped, and the beam for their successors. */
static float choose_cutoff(Search *search, float best, float *beam) {
    float *costs = search->costs.at, cutoff = best + search->beam;
    const int64_t count = search->tokens.size;
    int32_t inside = 0;
    for (int64_t k = 0; k < count; k++) inside += costs[k] < cutoff;
    *beam = search->beam;
    if (inside > search->max_active || inside <= search->min_active) {
        const int32_t rank = inside > search->max_active ? search->max_active : search->min_active;
        cutoff = rank < count ? select_rank(costs, count, rank) : INFINITY;
        *beam = cutoff - best + search->beam_delta;
    }
    /* Kaldi's lattice decoder keeps a token at the cutoff, and its best-path decoder does not. */
    return search->lattice_beam > 0 || cutoff == best ? nextafterf(cutoff, INFINITY) : cutoff;
}

/* Turns tokens into survivors, with costs measured from the best one, which is also put before them all. */
static int choose_survivors(Search *search, float *beam) {
    const int64_t count = search->tokens.size;
    const Token *tokens = search->tokens.at;
    const State *states = search->graph.states;
    search->survivors.size = 0;
    if (!RESERVE(search->costs, count) || !RESERVE(search->survivors, count + 1)) return 0;
    int64_t leader = INT64_MAX;
    for (int64_t k = 0; k < count; k++) {
        const int64_t rank = tokens[k].best - best_step(&tokens[k]) + k;
        leader = rank < leader ? rank : leader;
        search->costs.at[k] = cost_of(&tokens[k]);
    }
    const Token *best_token = &tokens[leader & INT32_MAX];
    const float best = cost_of(best_token), cutoff = choose_cutoff(search, best, beam);
    const int32_t first_node = search->trellis.num_nodes - count;
    Survivor *survivor = search->survivors.at;
    *survivor++ = (Survivor){-1, states[best_token->state].first_arc, states[best_token->state].first_epsilon, 0};
    for (int64_t k = 0; k < count; k++) {
        const State *state = &states[tokens[k].state];
        const float cost = cost_of(&tokens[k]);
        *survivor = (Survivor){first_node + k, state->first_arc, state->first_epsilon, cost - best};
        survivor += cost < cutoff;
    }
    search->survivors.size = survivor - search->survivors.at;
    return 1;
}

/* Lists the steps that take this frame, with `to` still a state, and sets the cutoff that they led to. */
static int take_frame(Search *search, const float *loglikes, float beam, float *next_cutoff) {
    const Survivor *survivors = search->survivors.at;
    const Arc *arcs = search->graph.arcs;
    const float scale = search->acoustic_scale;
    int64_t most = 0;
    for (int64_t k = 0; k < search->survivors.size; k++) {
        most += survivors[k].last_arc - survivors[k].first_arc;
        __builtin_prefetch(&arcs[survivors[k].first_arc]);
    }
    search->steps.size = 0;
    if (!RESERVE(search->steps, most + 1)) return 0;

    float cutoff = INFINITY;
    for (int32_t a = survivors[0].first_arc; a < survivors[0].last_arc; a++)
        cutoff = lesser(arcs[a].weight - scale * loglikes[arcs[a].column] + beam, cutoff);
    Step *step = search->steps.at;
    for (int64_t k = 1; k < search->survivors.size; k++) {
        const Survivor from = survivors[k];
        for (int32_t a = from.first_arc; a < from.last_arc; a++) {
            const Arc arc = arcs[a];
            const float loglike = loglikes[arc.column], cost = from.cost + (arc.weight - scale * loglike);
            *step = (Step){from.node, arc.next, arc.original, cost, loglike};
            step += cost < cutoff;
            cutoff = lesser(cost + beam, cutoff);
        }
    }
    search->steps.size = step - search->steps.at;
    *next_cutoff = cutoff;
    return 1;
}

/* Gives the steps from `first` on their tokens, making those that are new. */
static int arrive(Search *search, int64_t first) {
    if (!RESERVE(search->tokens, search->steps.size - first + 1)) return 0;
    State *states = search->graph.states;
    Token *tokens = search->tokens.at;
    Step *steps = search->steps.at;
    int32_t count = search->tokens.size;
    for (int64_t k = first, last = search->steps.size; k < last; k++) {
        const int32_t state = steps[k].to, known = states[state].token, is_new = known >> 31;
        const int32_t token = known + (is_new & (count + 1));
        tokens[count] = (Token){INT64_MAX, state, -1};
        count -= is_new;
        steps[k].to = states[state].token = token;
        const int64_t rank = ranked(steps[k].cost, k);
        tokens[token].best = rank < tokens[token].best ? rank : tokens[token].best;
    }
    search->tokens.size = count;
    return 1;
}

/* Takes epsilon arcs depth by depth, so that a token's cost is settled before it is passed on. */
static int follow_epsilons(Search *search, float cutoff) {
    const Graph *graph = &search->graph;
    int32_t *first_at_depth = search->first_at_depth.at;
    int64_t queued = 0, waiting = 0;
    for (int32_t depth = 0; depth < graph->num_depths; depth++) {
        Token *tokens = search->tokens.at;
        for (; queued < search->tokens.size; queued++) {
            const int32_t own_depth = graph->states[tokens[queued].state].depth;
            if (own_depth < 0) continue;
            tokens[queued].next_at_depth = first_at_depth[own_depth];
            first_at_depth[own_depth] = queued;
            waiting++;
        }
        if (!waiting) break;
        const int64_t first = search->steps.size;
        for (int32_t k = first_at_depth[depth]; k >= 0; k = tokens[k].next_at_depth, waiting--) {
            const State *state = &graph->states[tokens[k].state];
            if (!RESERVE(search->steps, state[1].first_arc - state->first_epsilon)) return 0;
            for (int32_t a = state->first_epsilon; a < state[1].first_arc; a++) {
                const Arc arc = graph->arcs[a];
                const float cost = cost_of(&tokens[k]) + arc.weight;
                search->steps.at[search->steps.size] =
                    (Step){search->trellis.num_nodes + k, arc.next, arc.original, cost, 0};
                search->steps.size += cost < cutoff;
            }
        }
        first_at_depth[depth] = -1;
        if (!arrive(search, first)) return 0;
    }
    return 1;
}

/* Adds the tokens to the trellis, with those steps from `first` on that are worth keeping. */
static int record(Search *search, int64_t first) {
    Trellis *trellis = &search->trellis;
    if (!RESERVE(trellis->links, search->steps.size)) return 0;
    const Token *tokens = search->tokens.at;
    const Step *steps = search->steps.at;
    const int32_t first_node = trellis->num_nodes;
    const float beam = search->lattice_beam;
    Link *link = trellis->links.at + trellis->links.size;
    for (int64_t k = first, last = search->steps.size; k < last; k++) {
        const Step step = steps[k];
        const Token *token = &tokens[step.to];
        const float slack = step.cost - cost_of(token) + FLT_MIN * (best_step(token) != k);
        *link = (Link){step.from, first_node + step.to, step.arc, slack, step.loglike};
        link += slack <= beam;
    }
    trellis->links.size = link - trellis->links.at;
    trellis->num_nodes += search->tokens.size;
    return 1;
}

static int settle(Search *search, float cutoff, int64_t first_step) {
    search->tokens.size = 0;
    const int done = arrive(search, 0) && follow_epsilons(search, cutoff) && record(search, first_step);
    for (int64_t k = 0; k < search->tokens.size; k++) search->graph.states[search->tokens.at[k].state].token = -1;
    return done;
}

/* Prunes the trellis, and narrows the lattice beam for as long as too much is left. */
static int collect(Search *search) {
    Trellis *trellis = &search->trellis;
    const int64_t limit = search->max_links + UNSETTLED_FRAMES * search->steps.size;
    for (;;) {
        if (!trellis_prune(trellis, search->tokens.size, search->lattice_beam)) return 0;
        if (trellis->links.size <= limit || search->lattice_beam < 0.01f) break;
        search->lattice_beam *= 0.8f;
    }
    /* Waiting for the trellis to grow by a factor keeps the work linear; a small one can afford a larger factor. */
    const int64_t kept = trellis->links.size;
    search->prune_at = kept + (kept < search->max_links / 8 ? 4 * kept : kept) + FEWEST_LINKS_TO_PRUNE;
    return 1;
}

static int search_start(Search *search, int32_t start) {
    if (!RESERVE(search->first_at_depth, search->graph.num_depths) || !RESERVE(search->steps, 1)) return 0;
    for (int32_t depth = 0; depth < search->graph.num_depths; depth++) search->first_at_depth.at[depth] = -1;
    search->prune_at = FEWEST_LINKS_TO_PRUNE;
    search->steps.at[search->steps.size++] = (Step){.to = start};
    return settle(search, search->lattice_beam > 0 ? search->beam : INFINITY, 1);
}

static int search_advance(Search *search, const float *loglikes, int64_t frames, int64_t columns) {
    for (int64_t t = 0; t < frames && search->tokens.size; t++) {
        float beam, cutoff;
        if (!choose_survivors(search, &beam) || !take_frame(search, loglikes + t * columns, beam, &cutoff) ||
            !settle(search, cutoff, 0))
            return 0;
        if (search->trellis.links.size >= search->prune_at && !collect(search)) return 0;
    }
    return 1;
}

/* Joins the tokens in final states, or else all of them, to one last node, and prunes against that. */
static int search_finish(Search *search, int *reached_final) {
    const float *finals = search->graph.finals;
    const int64_t count = search->tokens.size;
    *reached_final = 0;
    for (int64_t k = 0; k < count; k++) *reached_final |= finals[search->tokens.at[k].state] < INFINITY;
    search->steps.size = 0;
    if (!RESERVE(search->steps, count)) return 0;
    Token end = {INT64_MAX, -1, -1};
    for (int64_t k = 0; k < count; k++) {
        const int32_t state = search->tokens.at[k].state;
        const float cost = cost_of(&search->tokens.at[k]) + (*reached_final ? finals[state] : 0);
        if (!(cost < INFINITY)) continue;
        if (ranked(cost, search->steps.size) < end.best) end.best = ranked(cost, search->steps.size);
        search->steps.at[search->steps.size++] = (Step){search->trellis.num_nodes - count + k, 0, ~state, cost, 0};
    }
    search->tokens.at[0] = end;
    search->tokens.size = 1;
    const int done = record(search, 0) && collect(search);
    search->tokens.size = 0;
    return done;
}

static void search_free(Search *search) {
    free(search->trellis.links.at);
    free(search->trellis.nodes.at);
    free(search->tokens.at);
    free(search->steps.at);
    free(search->survivors.at);
    free(search->costs.at);
    free(search->first_at_depth.at);
}
