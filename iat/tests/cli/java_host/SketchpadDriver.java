import java.awt.Color;
import java.awt.Component;
import java.awt.Point;
import java.awt.Robot;
import java.awt.event.InputEvent;
import java.util.concurrent.Callable;
import java.util.concurrent.FutureTask;
import javax.swing.SwingUtilities;

/** Uses the sketchpad with the X server's own pointer, and reads the outcome from the screen. */
public final class SketchpadDriver {
    private static Robot robot;

    public static void main(String[] arguments) throws Exception {
        Sketchpad red = new Sketchpad(arguments[0], Color.RED);
        Sketchpad blue = new Sketchpad(arguments[0], Color.BLUE);
        SwingUtilities.invokeAndWait(() -> Sketchpad.show(red, blue));
        robot = new Robot();
        await(() -> colourAt(red, 10).equals(Color.WHITE) && colourAt(blue, 10).equals(Color.WHITE));
        awaitStatus("connected", red, blue);

        stroke(red, 60);
        await(() -> colourAt(blue, 60).equals(red.pen));
        System.out.println("red's stroke has reached blue");

        click(blue.online);
        awaitStatus("apart", red, blue);
        stroke(blue, 120);
        await(() -> colourAt(blue, 120).equals(blue.pen));
        System.out.println("red has blue's stroke: " + inSwing(() -> colourAt(red, 120)).equals(blue.pen));

        click(blue.online);
        await(() -> colourAt(red, 120).equals(blue.pen));
        System.out.println("blue's stroke has reached red");
        System.exit(0);
    }

    private static void awaitStatus(String status, Sketchpad one, Sketchpad other) throws Exception {
        await(() -> one.status.getText().equals(status) && other.status.getText().equals(status));
        System.out.println(status);
    }

    /** The screen sends no events, so this looks until it sees. The test's time limit ends it otherwise. */
    private static void await(Callable<Boolean> condition) throws Exception {
        while (!inSwing(condition)) Thread.sleep(20);
    }

    private static <T> T inSwing(Callable<T> code) throws Exception {
        FutureTask<T> task = new FutureTask<>(code);
        SwingUtilities.invokeLater(task);
        return task.get();
    }

    private static Color colourAt(Sketchpad pad, int y) {
        Point corner = pad.canvas.getLocationOnScreen();
        return robot.getPixelColor(corner.x + 160, corner.y + y);
    }

    private static void stroke(Sketchpad pad, int y) throws Exception {
        Point corner = inSwing(pad.canvas::getLocationOnScreen);
        robot.mouseMove(corner.x + 40, corner.y + y);
        robot.mousePress(InputEvent.BUTTON1_DOWN_MASK);
        robot.mouseMove(corner.x + 280, corner.y + y);
        robot.mouseRelease(InputEvent.BUTTON1_DOWN_MASK);
    }

    private static void click(Component component) throws Exception {
        Point corner = inSwing(component::getLocationOnScreen);
        robot.mouseMove(corner.x + 10, corner.y + 10);
        robot.mousePress(InputEvent.BUTTON1_DOWN_MASK);
        robot.mouseRelease(InputEvent.BUTTON1_DOWN_MASK);
    }
}
