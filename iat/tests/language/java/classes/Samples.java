package samples;

import java.io.IOException;
import java.util.EventListener;
import java.util.concurrent.Callable;

/** Members of each kind, and callers on other threads. */
public class Samples {
    public enum Colour { RED, GREEN }

    public static class Counter {
        public static String label = "none";
        public long count;
        public int size = 1;

        public int size() {
            return 2;
        }

        public long add_times_(int amount, int times) {
            return count += (long) amount * times;
        }
    }

    public interface Bell extends EventListener {
        void rang(int number);
    }

    public interface Greeter {
        String name();

        default String greeting() {
            return "hello, " + name();
        }
    }

    public interface Source {
        String read() throws IOException;
    }

    public static Object shared;

    public static String describe(int first, String... rest) {
        return first + " and " + rest.length;
    }

    public static String widths(byte b, short s, long l, float f, char c) {
        return b + " " + s + " " + l + " " + f + " " + c;
    }

    public static double[][] transposed(double[][] rows) {
        return new double[][] {{rows[0][0], rows[1][0]}, {rows[0][1], rows[1][1]}};
    }

    public static Object[] cycle() {
        Object[] cycle = new Object[1];
        cycle[0] = cycle;
        return cycle;
    }

    public static int endless(int depth) {
        return endless(depth + 1) + 1;
    }

    /** Compiled Java code finds a null through a segmentation fault. */
    public static int countNulls(int rounds) {
        int nulls = 0;
        for (int round = 0; round < rounds; round++) {
            int[] array = round % 100_000 == 99_999 ? null : new int[1];
            try {
                array[0]++;
            } catch (NullPointerException expected) {
                nulls++;
            }
        }
        return nulls;
    }

    public static String greet(Greeter greeter) {
        return greeter.greeting();
    }

    public static String readOrExplain(Source source) {
        try {
            return source.read();
        } catch (IOException problem) {
            return "Java caught " + problem.getMessage();
        }
    }

    /** Returns only if the listener is not waited for, since its actor is busy with this call. */
    public static void ring(Bell bell, int times) throws InterruptedException {
        Thread thread = new Thread(() -> {
            for (int number = 1; number <= times; number++) {
                bell.rang(number);
            }
        });
        thread.start();
        thread.join();
    }

    public static void askLater(Callable<Object> question, java.util.function.Consumer<Object> then) {
        new Thread(() -> {
            try {
                then.accept(question.call());
            } catch (Exception problem) {
                then.accept(problem.getMessage());
            }
        }).start();
    }

    public static void hammer(Runnable task, int threads, int calls, Runnable done) {
        for (int thread = 0; thread < threads; thread++) {
            new Thread(() -> {
                for (int call = 0; call < calls; call++) {
                    task.run();
                }
                done.run();
            }).start();
        }
    }

    public static java.util.TimerTask task(Runnable action) {
        return new java.util.TimerTask() {
            @Override
            public void run() {
                action.run();
            }
        };
    }
}
