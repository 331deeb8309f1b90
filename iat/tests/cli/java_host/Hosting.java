import edu.vub.at.IAT;
import edu.vub.at.exceptions.InterpreterException;
import edu.vub.at.exceptions.XParseError;
import edu.vub.at.objects.ATObject;
import edu.vub.at.objects.natives.NATText;
import java.io.File;
import java.util.concurrent.Callable;
import java.util.function.IntSupplier;

/** Each way to use a VM from Java. Its argument chooses one. */
public final class Hosting {
    public static void main(String[] arguments) throws Exception {
        switch (arguments[0]) {
            case "evaluate" -> evaluate();
            case "fail" -> fail();
            case "linger" -> linger();
            default -> throw new IllegalArgumentException(arguments[0]);
        }
    }

    private static void evaluate() throws Exception {
        IAT one = new IAT(new String[] {"-e", "def count := 40"});
        IAT other = new IAT(new String[] {"main.at", "pear"});
        IntSupplier next = (IntSupplier) one.evalAndWrap("object: { def getAsInt() { count := count + 1 } }", IntSupplier.class);
        System.out.println(next.getAsInt());
        one.evalAndPrint("system.println(\"first\"); [count, \"é😀\"]");
        other.evalAndPrint("try: { count } catch: { |e| \"apart\" }", System.out);
        String later = "import /.at.lang.futures; def far := actor: { def seven() { 7 } }; { far<-seven()@TwoWay }";
        System.out.println(((Callable<?>) one.evalAndWrap(later, Callable.class)).call());
        System.out.println(((IntSupplier) other.evalAndWrap(new File("block.at"), IntSupplier.class)).getAsInt());
    }

    private static void fail() throws Exception {
        IAT vm = new IAT(new String[0]) {
            @Override
            protected ATObject handleParseError(String script, XParseError error) {
                return NATText.atValue("no parse");
            }
        };
        vm.evalAndPrint("(");
        vm.evalAndPrint("(".repeat(100_000));
        vm.evalAndPrint("nil.pear");
        attempt(() -> vm.evalAndWrap("nil.fig", Runnable.class));
        attempt(() -> vm.evalAndWrap("1", Runnable.class));
        attempt(() -> new IAT(new String[] {"--unheard-of"}));
        attempt(() -> new IAT(new String[] {"absent.at"}));
        attempt(() -> vm.evalAndWrap(new File("absent.at"), Runnable.class));
    }

    private static void attempt(Callable<?> code) throws Exception {
        try {
            System.out.println(code.call());
        } catch (InterpreterException failure) {
            System.out.println(failure.getClass().getSimpleName());
        }
    }

    /** The process lasts until the thread has ended, and then the VM has read its line. */
    private static void linger() throws Exception {
        IAT vm = new IAT(new String[0]);
        Runtime.getRuntime().addShutdownHook(new Thread(() -> System.out.println("hook")));
        String script = "{ /.at.support.timer.when: 1.millisec elapsed: { system.readNextLine: { |line| system.println(line) } catch: { |e| } } }";
        new Thread((Runnable) vm.evalAndWrap(script, Runnable.class)).start();
    }
}
