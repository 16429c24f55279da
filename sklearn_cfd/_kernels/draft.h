// Team-draft interleaving: a walk over the drafts that pick only the listed products.
//
// After each round the used products are a top part of A's list and a top part of B's. Their
// number is known, so A's first unused rank names the state.
//
// Where a list has run out, the other picks in its place. The shown products cannot tell a list
// that ends from one that goes on with unshown candidates. So a draft's *ending* counts, for each
// list, the coins that need it to have run out. Both readings give the same law within one ending.
#pragma once
#include <algorithm>
#include <cstdint>
#include <vector>

namespace cfd {

class Draft {
  public:
    static constexpr int64_t ABSENT = int64_t(1) << 31;  // the rank of a product that is left out
    static constexpr int ANY_ENDING = -1, NEVER_RUNS_OUT = -2;

    // Each product's rank in either list. Returns false if no draft with this ending fills the
    // slots from them.
    bool walk(const int64_t* rank_a, const int64_t* rank_b, int n_products, int n_slots,
              int ending = NEVER_RUNS_OUT) {
        rank[0] = rank_a, rank[1] = rank_b, n = n_slots;
        for (int side = 0; side < 2; side++) {
            list[side].assign(n + 1, -1);
            length[side] = ending == NEVER_RUNS_OUT ? ABSENT : 0;
            for (int j = 0; j < n_products; j++) {
                const int64_t place = rank[side][j];
                if (place < n) list[side][place] = j;
                if (place < ABSENT) length[side] = std::max(length[side], place + 1);
            }
        }
        states.assign(1, State{});
        states[0].reach = 1;
        for (int slot = 0, begin = 0; slot < n; slot += 2) {
            const int end = int(states.size());
            for (int from = begin; from < end; from++) play_round(from, end);
            begin = end;
        }
        for (int from = int(states.size()) - 1; from >= 0; from--) {
            State& s = states[from];
            s.finish = s.slot < n ? onward(s, 0) + onward(s, 1) : ending < 0 || ending == s.ending();
        }
        return states[0].finish > 0;
    }

    // Adds q(., slot) to `out` if product is negative, and else q(product, .).
    void marginals(int slot, int product, double* out) const {
        for (const State& s : states)
            for (int first = 0; first < 2 && s.slot < n; first++) {
                const double flow = s.reach * onward(s, first) / states[0].finish;
                for (int turn = 0; turn < 2 && flow > 0 && s.slot + turn < n; turn++) {
                    const int pick = s.picks[first][turn];
                    if (product < 0 ? s.slot + turn == slot : pick == product)
                        out[product < 0 ? pick : s.slot + turn] += flow;
                }
            }
    }

    // The chance that products 0 to `last` take slots 0 to `last`. It can also give their ending.
    double prefix(int last, int* ending = nullptr) const {
        double chance = 1;
        int at = 0;
        while (states[at].slot <= last) {
            const State& s = states[at];
            double fitting = 0;
            for (int first = 0; first < 2; first++) {
                const int* picks = s.picks[first];
                if (onward(s, first) > 0 && picks[0] == s.slot &&
                    (s.slot == last || picks[1] == s.slot + 1))
                    fitting += onward(s, first), at = s.next[first];
            }
            if (fitting == 0) return 0;
            chance *= fitting / s.finish;
        }
        if (ending) *ending = states[at].ending();
        return chance;
    }

    // `uniform` holds one number a round.
    void draw(const double* uniform, int64_t* out) const {
        for (const State* s = &states[0]; s->slot < n;) {
            const int first = !(*uniform++ * s->finish < onward(*s, 0));
            for (int turn = 0; turn < 2 && s->slot + turn < n; turn++)
                out[s->slot + turn] = s->picks[first][turn];
            s = &states[s->next[first]];
        }
    }

  private:
    struct State {
        int slot = 0, top[2] = {0, 0};  // each list's first unused rank
        int next[2] = {-1, -1}, picks[2][2] = {};  // by who picks first
        int missed[2] = {0, 0};  // the coins so far that need each list to have run out
        double reach = 0, finish = 0;
        int ending() const { return missed[0] + 4 * missed[1]; }
    };

    double onward(const State& s, int first) const {
        return s.next[first] < 0 ? 0 : states[s.next[first]].finish / 2;
    }

    void play_round(int from, int round_begin) {
        State after[2];
        int missed[2] = {states[from].missed[0], states[from].missed[1]};
        // A list that runs out makes both coins give the same picks, so they share one count.
        const bool fits[2] = {play(from, 0, after[0], missed), play(from, 1, after[1], missed)};
        for (int first = 0; first < 2; first++) {
            if (!fits[first]) continue;
            State& s = after[first];
            // From this count on, the order proves that the list ran out.
            for (int side = 0; side < 2; side++) s.missed[side] = std::min(missed[side], 2 + n % 2);
            int to = round_begin;
            while (to < int(states.size()) &&
                   (states[to].top[0] != s.top[0] || states[to].ending() != s.ending()))
                to++;
            if (to == int(states.size())) states.push_back(s);
            states[from].next[first] = to;
            states[to].reach += states[from].reach / 2;
        }
    }

    bool play(int from, int first, State& after, int* missed) {
        after.slot = states[from].slot + 2;
        int* top = after.top;
        std::copy_n(states[from].top, 2, top);
        for (int turn = 0; turn < 2 && states[from].slot + turn < n; turn++) {
            int picker = first ^ turn;
            if (top[picker] >= length[picker]) {
                missed[picker]++;
                picker = !picker;
            }
            const int pick = list[picker][top[picker]++];
            if (pick < 0) return false;  // an unshown candidate
            states[from].picks[first][turn] = pick;
            for (int side = 0; side < 2; side++)
                for (int j; (j = list[side][top[side]]) >= 0 && rank[!side][j] < top[!side];)
                    top[side]++;
        }
        return true;
    }

    const int64_t* rank[2];
    int64_t length[2];
    int n;
    std::vector<int> list[2];
    std::vector<State> states;
};

}  // namespace cfd
