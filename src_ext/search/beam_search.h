/* Frame-synchronous Viterbi search, pruned by Kaldi's rules for beam, max-active and min-active.
 *
 * The loops over arcs write each result and then decide whether to count it, because a branch on
 * the beam cannot be predicted. Functions that return int give 0 when memory runs out. */
#include "trellis.h"

typedef struct { int32_t column, next; float weight; int32_t original; } Arc;

typedef struct {
    int32_t first_arc, first_epsilon; /* arcs that take a frame come first */
    int32_t depth;                    /* of the longest epsilon path into the state; -1 if no epsilon leaves it */
    int32_t token;                    /* scratch: its place among this frame's tokens; -1 between frames */
} State;

typedef struct {
    State *states; /* one more than there are, to end the last one's arcs */
    Arc *arcs;
    const float *finals;
    int32_t num_depths;
} Graph;

typedef struct { int32_t state, next_at_depth; } Token;
typedef struct { int32_t node, first_arc, last_arc; float cost; } Survivor;

typedef struct {
    Graph graph;
    float acoustic_scale, beam, beam_delta;
    float lattice_beam; /* 0 keeps the best path alone */
    int32_t max_active, min_active;
    int64_t max_links, prune_at;
    int64_t fan_out; /* no fewer than the survivors' arcs */
    Trellis trellis;
    ARRAY(Token) tokens; /* the states reached at this frame, in step with the trellis's last nodes */
    ARRAY(Survivor) survivors;
    ARRAY(float) costs;
    IntArray first_at_depth;
} Search;

enum {
    FEWEST_LINKS_TO_PRUNE = 1 << 16,
    UNSETTLED_FRAMES = 100, /* the latest links cannot be pruned yet, so they do not count against max_links */
};

static inline int32_t first_token_node(const Search *search) {
    return search->trellis.nodes.size - search->tokens.size;
}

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

/* The survivors are the tokens that cost less than `cutoff`, with their costs measured from `best`. */
static void keep_survivors(Search *search, float best, float cutoff) {
    const State *states = search->graph.states;
    const Token *tokens = search->tokens.at;
    const int32_t first_node = first_token_node(search), count = search->tokens.size;
    const Node *nodes = search->trellis.nodes.at + first_node;
    Survivor *survivor = search->survivors.at;
    int64_t fan_out = 0;
    for (int32_t k = 0; k < count; k++) {
        const int32_t first_arc = states[tokens[k].state].first_arc, last_arc = states[tokens[k].state].first_epsilon;
        const float cost = nodes[k].cost;
        __builtin_prefetch(&search->graph.arcs[first_arc]);
        *survivor = (Survivor){first_node + k, first_arc, last_arc, cost - best};
        survivor += cost < cutoff;
        fan_out += last_arc - first_arc;
    }
    search->survivors.size = survivor - search->survivors.at;
    search->fan_out = fan_out;
}

/* Chooses the survivors, and gives the state of the best one and the beam for their successors. */
static int choose_survivors(Search *search, int32_t *best_state, float *beam) {
    const int64_t count = search->tokens.size;
    const Node *nodes = search->trellis.nodes.at + first_token_node(search);
    search->survivors.size = 0;
    if (!RESERVE(search->costs, count) || !RESERVE(search->survivors, count)) return 0;
    float best = nodes[0].cost;
    int64_t leader = 0;
    for (int64_t k = 1; k < count; k++)
        if (__builtin_expect(nodes[k].cost < best, 0)) best = nodes[leader = k].cost;
    *best_state = search->tokens.at[leader].state;
    *beam = search->beam;
    keep_survivors(search, best, best + search->beam);

    const int64_t inside = search->survivors.size;
    if (search->min_active < inside && inside <= search->max_active) return 1;
    const int32_t rank = inside > search->max_active ? search->max_active : search->min_active;
    for (int64_t k = 0; k < count; k++) search->costs.at[k] = nodes[k].cost;
    const float cutoff = rank < count ? select_rank(search->costs.at, count, rank) : INFINITY;
    *beam = cutoff - best + search->beam_delta;
    /* Kaldi's lattice decoder keeps a token at the cutoff, and its best-path decoder does not. */
    keep_survivors(search, best, search->lattice_beam > 0 || cutoff == best ? nextafterf(cutoff, INFINITY) : cutoff);
    return 1;
}

/* Adds the links that take this frame, with `to` still a state, and gives the cutoff that they led to. */
static int take_frame(Search *search, const float *loglikes, float *next_cutoff) {
    int32_t best_state;
    float beam, cutoff = INFINITY;
    if (!choose_survivors(search, &best_state, &beam) || !RESERVE(search->trellis.links, search->fan_out + 1)) return 0;
    const Arc *arcs = search->graph.arcs;
    const State *best = &search->graph.states[best_state];
    const float scale = search->acoustic_scale;
    for (int32_t a = best->first_arc; a < best->first_epsilon; a++)
        cutoff = lesser(arcs[a].weight - scale * loglikes[arcs[a].column] + beam, cutoff);

    Link *link = search->trellis.links.at + search->trellis.links.size;
    const Survivor *last = search->survivors.at + search->survivors.size;
    for (const Survivor *survivor = search->survivors.at; survivor < last; survivor++) {
        const Survivor from = *survivor;
        for (const Arc *arc = arcs + from.first_arc; arc < arcs + from.last_arc; arc++) {
            const float loglike = loglikes[arc->column], cost = from.cost + (arc->weight - scale * loglike);
            *link = (Link){from.node, arc->next, arc->original, cost, loglike};
            link += cost < cutoff;
            cutoff = lesser(cost + beam, cutoff);
        }
    }
    search->trellis.links.size = link - search->trellis.links.at;
    *next_cutoff = cutoff;
    return 1;
}

/* Points the links from `first` on at the nodes of their states, making the tokens that are new. */
static int arrive(Search *search, int64_t first) {
    Trellis *trellis = &search->trellis;
    const int64_t most = trellis->links.size - first;
    if (!RESERVE(search->tokens, most + 1) || !RESERVE(trellis->nodes, most + 1)) return 0;
    State *states = search->graph.states;
    Token *tokens = search->tokens.at;
    const int32_t first_node = first_token_node(search);
    Node *nodes = trellis->nodes.at + first_node;
    int32_t count = search->tokens.size;
    for (int64_t k = 0; k < most; k++) nodes[count + k] = (Node){INFINITY, {INFINITY}};
    for (Link *link = trellis->links.at + first, *last = link + most; link < last; link++) {
        const int32_t state = link->to, known = states[state].token, is_new = known >> 31;
        const int32_t token = known + (is_new & (count + 1));
        tokens[count].state = state;
        count -= is_new;
        states[state].token = token;
        link->to = first_node + token;
        nodes[token].cost = lesser(link->cost, nodes[token].cost);
    }
    search->tokens.size = count;
    trellis->nodes.size = first_node + count;
    return 1;
}

/* Takes epsilon arcs depth by depth, so that a token's cost is settled before it is passed on. */
static int follow_epsilons(Search *search, float cutoff) {
    const Graph graph = search->graph;
    Trellis *trellis = &search->trellis;
    const int32_t first_node = first_token_node(search);
    int32_t *first_at_depth = search->first_at_depth.at, queued = 0, waiting = 0;
    for (int32_t depth = 0; depth < graph.num_depths; depth++) {
        Token *tokens = search->tokens.at;
        for (const int32_t count = search->tokens.size; queued < count; queued++) {
            const int32_t own_depth = graph.states[tokens[queued].state].depth;
            if (own_depth < 0) continue;
            tokens[queued].next_at_depth = first_at_depth[own_depth];
            first_at_depth[own_depth] = queued;
            waiting++;
        }
        if (!waiting) break;
        const int64_t first = trellis->links.size;
        for (int32_t k = first_at_depth[depth]; k >= 0; k = tokens[k].next_at_depth, waiting--) {
            const State *state = &graph.states[tokens[k].state];
            if (!RESERVE(trellis->links, state[1].first_arc - state->first_epsilon)) return 0;
            for (const Arc *arc = graph.arcs + state->first_epsilon; arc < graph.arcs + state[1].first_arc; arc++) {
                const float cost = trellis->nodes.at[first_node + k].cost + arc->weight;
                trellis->links.at[trellis->links.size] = (Link){first_node + k, arc->next, arc->original, cost, 0};
                trellis->links.size += cost < cutoff;
            }
        }
        first_at_depth[depth] = -1;
        if (!arrive(search, first)) return 0;
    }
    return 1;
}

static void release_states(Search *search) {
    for (int64_t k = 0; k < search->tokens.size; k++) search->graph.states[search->tokens.at[k].state].token = -1;
}

/* Prunes the trellis, and narrows the lattice beam for as long as too much is left. */
static void collect(Search *search, int64_t live, int64_t limit) {
    Trellis *trellis = &search->trellis;
    trellis_prune(trellis, live, search->lattice_beam);
    if (search->lattice_beam == 0) trellis_keep_best_links(trellis);
    while (trellis->links.size > limit && search->lattice_beam > 0.01f)
        trellis_prune(trellis, live, search->lattice_beam *= 0.8f);
    /* Waiting for the trellis to grow by a factor keeps the work linear; a small one can afford a larger factor. */
    const int64_t kept = trellis->links.size;
    search->prune_at = kept + (kept < search->max_links / 8 ? 4 * kept : kept) + FEWEST_LINKS_TO_PRUNE;
}

static int search_start(Search *search, int32_t start) {
    if (!RESERVE(search->first_at_depth, search->graph.num_depths) || !RESERVE(search->tokens, 1) ||
        !RESERVE(search->trellis.nodes, 1) || !RESERVE(search->trellis.links, 1))
        return 0;
    for (int32_t depth = 0; depth < search->graph.num_depths; depth++) search->first_at_depth.at[depth] = -1;
    search->prune_at = FEWEST_LINKS_TO_PRUNE;
    search->trellis.nodes.at[search->trellis.nodes.size++] = (Node){0, {INFINITY}};
    search->tokens.at[search->tokens.size++].state = start;
    search->graph.states[start].token = 0;
    const int done = follow_epsilons(search, search->lattice_beam > 0 ? search->beam : INFINITY);
    release_states(search);
    return done;
}

static int search_advance(Search *search, const float *loglikes, int64_t frames, int64_t columns) {
    for (int64_t t = 0; t < frames && search->tokens.size; t++) {
        const int64_t first = search->trellis.links.size;
        float cutoff;
        if (!take_frame(search, loglikes + t * columns, &cutoff)) return 0;
        search->tokens.size = 0;
        const int done = arrive(search, first) && follow_epsilons(search, cutoff);
        release_states(search);
        if (!done) return 0;
        const int64_t links = search->trellis.links.size;
        if (links >= search->prune_at)
            collect(search, search->tokens.size, search->max_links + UNSETTLED_FRAMES * (links - first));
    }
    return 1;
}

/* Links the tokens in final states, or else all of them, to one last node, and prunes against that. */
static int search_finish(Search *search, int *reached_final) {
    Trellis *trellis = &search->trellis;
    const float *finals = search->graph.finals;
    const int32_t count = search->tokens.size, first_node = first_token_node(search);
    if (!RESERVE(trellis->links, count) || !RESERVE(trellis->nodes, 1)) return 0;
    *reached_final = 0;
    for (int32_t k = 0; k < count; k++) *reached_final |= finals[search->tokens.at[k].state] < INFINITY;
    float best = INFINITY;
    for (int32_t k = 0; k < count; k++) {
        const int32_t state = search->tokens.at[k].state;
        const float cost = trellis->nodes.at[first_node + k].cost + (*reached_final ? finals[state] : 0);
        trellis->links.at[trellis->links.size++] = (Link){first_node + k, first_node + count, ~state, cost, 0};
        best = lesser(cost, best);
    }
    trellis->nodes.at[trellis->nodes.size++] = (Node){best, {INFINITY}};
    search->tokens.size = 0;
    collect(search, 1, search->max_links);
    return 1;
}

static void search_free(Search *search) {
    free(search->trellis.links.at);
    free(search->trellis.nodes.at);
    free(search->tokens.at);
    free(search->survivors.at);
    free(search->costs.at);
    free(search->first_at_depth.at);
}
