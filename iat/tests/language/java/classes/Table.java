package tennis;

/** Passes calls back and forth. */
public class Table {
    public interface Player {
        int ping(int strokes);

        int pong(int strokes);
    }

    public int serve(Player player, int strokes) {
        return player.ping(strokes);
    }

    public int volley(Player player, int strokes) {
        return player.pong(strokes);
    }
}
