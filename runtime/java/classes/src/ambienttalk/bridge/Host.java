package ambienttalk.bridge;

import edu.vub.at.exceptions.XIllegalArgument;
import edu.vub.at.exceptions.XIllegalOperation;
import edu.vub.at.exceptions.XParseError;
import edu.vub.at.exceptions.XTypeMismatch;
import java.lang.reflect.InaccessibleObjectException;
import java.lang.reflect.InvocationTargetException;
import java.lang.reflect.Method;
import java.lang.reflect.Modifier;

/** The VMs of a Java program that {@code iat --java-main} runs. */
public final class Host {
    private Host() {}

    /** Starts a VM with the options of a command line, and answers its number. */
    public static native int start(String[] arguments) throws XIllegalArgument;

    /** Evaluates the VM's file or {@code -e} code, and answers the printed value, or null if it has neither. */
    public static native String evaluateMain(int vm) throws XParseError, XIllegalOperation;

    /** Evaluates {@code script}, and answers its printed value. */
    public static native String evaluate(int vm, String script) throws XParseError, XIllegalOperation;

    /** Evaluates {@code script}, and answers its value as the interface {@code type}. */
    public static native Object wrap(int vm, String name, String script, Class<?> type)
            throws XParseError, XIllegalOperation, XTypeMismatch;

    /** Runs a program as the {@code java} command does, and answers the exit status. */
    static int runMain(String className, String[] arguments) {
        Method main;
        try {
            main = Class.forName(className, false, ClassLoader.getSystemClassLoader()).getMethod("main", String[].class);
            if (!Modifier.isStatic(main.getModifiers())) throw new NoSuchMethodException();
            main.setAccessible(true);
        } catch (ClassNotFoundException missing) {
            return refuse("there is no Java class " + className + " on the class path");
        } catch (NoSuchMethodException missing) {
            return refuse(className + " has no `public static void main(String[])`");
        } catch (LinkageError | InaccessibleObjectException problem) {
            return refuse("cannot load " + className + ": " + problem);
        }
        try {
            main.invoke(null, (Object) arguments);
            return 0;
        } catch (ReflectiveOperationException | LinkageError failure) {
            Throwable thrown = failure instanceof InvocationTargetException ? failure.getCause() : failure;
            Thread thread = Thread.currentThread();
            thread.getUncaughtExceptionHandler().uncaughtException(thread, thrown);
            return 1;
        }
    }

    private static int refuse(String problem) {
        System.err.println("error: " + problem);
        return 2;
    }
}
