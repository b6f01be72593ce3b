/* The history of a search: nodes (a graph state at a frame) joined by links.
 *
 * Node 0 is the start. All links into a node come before any link out of it, so one sweep in
 * either direction visits them in order. */
#include <math.h>
#include "growable.h"

typedef struct {
    int32_t from, to;
    int32_t arc; /* of the graph; ~state for a final weight */
    float cost;  /* of reaching `to` this way */
    float loglike;
} Link;

typedef struct {
    float cost; /* the least of its links'; only costs at the same frame can be compared */
    union { float excess; int32_t number; }; /* scratch; between calls, excess is infinite */
} Node;

typedef struct {
    ARRAY(Link) links;
    ARRAY(Node) nodes;
} Trellis;

static inline float lesser(float a, float b) { return a < b ? a : b; }

/* Keeps what lies within `beam` of the best path to any of the last `live` nodes, which stay the last. */
static void trellis_prune(Trellis *trellis, int64_t live, float beam) {
    Node *nodes = trellis->nodes.at;
    Link *links = trellis->links.at;
    const int64_t num_nodes = trellis->nodes.size;
    for (int64_t n = num_nodes - live; n < num_nodes; n++) nodes[n].excess = 0;
    int64_t first_kept = trellis->links.size;
    for (int64_t k = trellis->links.size - 1; k >= 0; k--) {
        const Node *to = &nodes[links[k].to];
        const float excess = to->excess + (links[k].cost - to->cost);
        if (!(excess <= beam)) continue;
        nodes[links[k].from].excess = lesser(excess, nodes[links[k].from].excess);
        links[--first_kept] = links[k];
    }
    /* A kept node moves down, and leaves its new number behind; the two use different fields. */
    int32_t count = 0;
    for (int64_t n = 0; n < num_nodes; n++)
        if (nodes[n].excess < INFINITY) {
            nodes[count].cost = nodes[n].cost;
            nodes[n].number = count++;
        }
    trellis->links.size -= first_kept;
    for (int64_t k = 0; k < trellis->links.size; k++) {
        Link link = links[first_kept + k];
        link.from = nodes[link.from].number;
        link.to = nodes[link.to].number;
        links[k] = link;
    }
    trellis->nodes.size = count;
    for (int32_t n = 0; n < count; n++) nodes[n].excess = INFINITY;
}

/* Keeps only the first of the best links into each node. Like Kaldi, that chooses the homophone whose arc is first. */
static void trellis_keep_best_links(Trellis *trellis) {
    Node *nodes = trellis->nodes.at;
    int64_t count = 0;
    for (int64_t k = 0; k < trellis->links.size; k++) {
        const Link link = trellis->links.at[k];
        if (link.cost != nodes[link.to].cost || nodes[link.to].excess == 0) continue;
        nodes[link.to].excess = 0;
        trellis->links.at[count++] = link;
    }
    trellis->links.size = count;
    for (int64_t n = 0; n < trellis->nodes.size; n++) nodes[n].excess = INFINITY;
}
